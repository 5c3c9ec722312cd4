"""The whole analysis as one document."""
