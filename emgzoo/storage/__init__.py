"""Reading and writing files safely, and the versions of what emgzoo stores."""
