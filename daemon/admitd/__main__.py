from admitd.cli import main

main()
