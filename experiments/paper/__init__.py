"""The reproduction of Luján et al. (2019): its experiments, and its claims judged by them."""
