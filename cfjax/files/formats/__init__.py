"""From a user's file to numbers with their labels. Nothing here knows what they mean."""
