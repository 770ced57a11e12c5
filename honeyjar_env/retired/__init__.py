"""Inner parts of earlier releases that nothing uses any more. You need not read them.

They are kept, and tested against today's scores, only so that programs which imported them keep
working. `base/moved.py` leads their old paths here, and nothing else may import them.
"""
