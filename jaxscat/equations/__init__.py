"""The integral equations, written for one energy. They know no particle."""
