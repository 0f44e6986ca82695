"""Choice models. Each family has a module, implements `base.Model`, and is listed in `families`.

"The paper" is Yu, Ma and Zhao, "Experimental Assortments for Choice Estimation and Nest Identification".
`docs/method.md` defines the notation.
"""
