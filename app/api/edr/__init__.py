"""OGC API - Environmental Data Retrieval. A product is a collection, and a run is an instance of it."""
