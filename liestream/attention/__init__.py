"""Visual attention: optical flow, saliency with inhibition of return, and people tracking built on them."""
