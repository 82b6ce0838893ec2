"""A mixture of waterfalls in; the written policy out, measured and checked."""
