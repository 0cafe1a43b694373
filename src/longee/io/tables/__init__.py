"""Finding the header and the rows of data among the cells, and rearranging them."""
