"""Networks: the resources that a table names, and where and when flights meet them."""
