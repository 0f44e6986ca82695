"""The numerical experiments of Yu, Ma and Zhao."""
