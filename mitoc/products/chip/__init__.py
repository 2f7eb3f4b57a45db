"""Plan chips: MITOCA's section C.3, giving output type F."""
