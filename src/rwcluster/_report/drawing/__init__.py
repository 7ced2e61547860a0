"""What `rwcluster.plot` and the command line draw with. It needs Matplotlib."""
