"""One method a module. These are internal: use the functions of `reliabkit`, which choose among them."""
