"""Invoice lists as billing systems export them."""
