"""The result, its labelled views, its files and its report."""
