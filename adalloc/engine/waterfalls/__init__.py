"""Stage 2. Terms and pools in; a mixture of waterfalls, prices and a bound out."""
