"""From bytes to named columns. Nothing here knows of halos."""
