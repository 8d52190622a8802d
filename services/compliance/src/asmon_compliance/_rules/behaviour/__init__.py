"""How a plant and its signals behave, fitted from all samples. It changes no verdict."""
