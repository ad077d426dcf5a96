"""MATPOWER cases. A .m or .mat file gives the fields of `mpc`, which are checked and then handed to powerio."""
