"""From a request to a `Design`: the pipeline, the policy of auto, and what a design can do."""
