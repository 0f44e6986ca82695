"""Methods that find nests in counts. Each has a module, returns a `partition.Partition`, and is listed in `methods`.

"The paper" is Yu, Ma and Zhao, "Experimental Assortments for Choice Estimation and Nest Identification".
"""
