use super::*;

#[test]
fn a_mistake_gets_one_message_that_names_it() {
    let folder = Folder::new();
    folder.write("bad.csv", "t,y\n0,1\n1,oops\n2,3\n");
    folder.write("far.csv", "t,y\n0,1\n1,1e200\n");
    let cases = [
        ("filter --data none.csv", "none.csv"),
        ("filter --data bad.csv", "bad.csv: line 3, column \"y\""),
        ("filter --data -", "standard input: there is no data"),
        ("filter --data far.csv", "at step 1"),
        ("filter --column y", "--data"),
        ("filter --model nile", "local-level"),
        ("filter --param rho=1", "no parameter \"rho\": it has init_mean, init_var"),
        ("filter --param obs_var", "NAME=VALUE"),
        ("filter --param obs_var=nan", "obs_var"),
        ("filter --param obs_var=-1", "obs_var must be positive"),
        ("filter --param obs_var=1 --param obs_var=2", "obs_var twice"),
        ("filter --model volatility --param rho=1", "rho must be"),
        ("filter --model linear-gaussian --param alpha=9 --steps 900", "overflow"),
        ("filter --model linear-gaussian --dimension 5000", "dimension is too large"),
        ("filter --model growth --dimension 2", "--dimension cannot apply"),
        ("filter --model growth --steps 99999999999999", "steps is too large"),
        ("filter --steps 5", "--steps cannot apply"),
        ("filter --particles 0", "--particles"),
        ("filter --particles -5", "--particles"),
        ("filter --particles 99999999999999", "particles"),
        ("filter --threads 0", "--threads"),
        ("filter --ess 1.5", "--ess"),
        ("filter --method sqmc --ess 0.5", "--ess 0.5 cannot apply"),
        ("filter --descendants 2", "--descendants cannot apply"),
        ("filter --method smg --descendants 20 --particles 10", "descendants must be"),
        ("filter --checkpoint-every 1", "--checkpoint"),
        ("compare --runs 1", "runs must be"),
        ("compare --methods ssp,ssp", "ssp twice"),
        ("compare --methods sqmc,smg --ess 0", "--ess 0 cannot apply"),
        ("compare --methods ssp --descendants 2", "--descendants cannot apply"),
        ("smooth --lag 3", "--lag cannot apply"),
        ("smooth --method fixed-lag --paths 3", "--paths cannot apply"),
        ("smooth --method path --paths 99999999999999 --particles 10", "paths"),
        ("smooth --method divide-and-conquer --ess 1", "--ess cannot apply"),
        ("smooth --method divide-and-conquer --proposal guided", "--proposal cannot apply"),
    ];
    for (call, cause) in cases {
        folder.assert_refused(call, cause);
    }
}
