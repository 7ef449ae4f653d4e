"""The methods that the paper compares DDND with, and all of them in the paper's own scaling."""
