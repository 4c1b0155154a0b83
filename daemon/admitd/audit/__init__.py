"""Looking back: recordings, replay, and a verifier that trusts none of the product."""
