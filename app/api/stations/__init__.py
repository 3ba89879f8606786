"""What a weather station's console posts, in the protocols of Weather Underground and Ecowitt."""
