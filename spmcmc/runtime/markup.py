"""HTML for notebooks and panels."""


def without_math(markup: str, css: str = "") -> str:
    """In a block where MathJax leaves alone the dollar signs of a user's names and labels."""
    style = f' style="{css}"' if css else ""
    return f'<div class="tex2jax_ignore mathjax_ignore"{style}>{markup}</div>'
