"""What is promised: the lanes and their jobs, when each job will run, and whether one more fits."""
