"""`ddnd report`: a recorded run as figures and an HTML page."""
