"""What a user's own functions add to the model: `extend=` and `constraints=`.

`extend=` is called once, on a full model (`user_function`, `additions`). What it added is read off as numbers
(`capture`, `extension`), which are written into every model that a strategy builds (`equations`, `blocks`),
and with which the answer is checked, billed and saved (`saved_format`).
"""
