//! Saving and resuming.

use crate::*;
use std::path::Path;
use std::process::{Command, Stdio};

#[test]
fn a_resumed_run_equals_an_uninterrupted_one() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run.smc");
    for scheme in schemes() {
        let settings = settings(600, scheme, 0.7).proposal(Auxiliary(Guided)).seed(3);
        let mut whole = settings.start(&RANDOM_WALK).unwrap();
        whole.run(&SHORT).unwrap();
        for stop in 0..=SHORT.len() {
            let mut first = settings.start(&RANDOM_WALK).unwrap();
            let run = first.run(&SHORT[..stop]).unwrap();
            first.save(&path, "walk", &run).unwrap();
            let mut second = settings.clone().threads(2).start(&RANDOM_WALK).unwrap();
            assert_eq!(second.resume(&path, "walk"), Ok(run));
            assert_eq!(
                second.run(&SHORT[second.steps()..]).unwrap().log_likelihood,
                whole.log_likelihood()
            );
            let (second, whole) = (second.cloud().unwrap(), whole.cloud().unwrap());
            assert_eq!(
                (second.particles(), second.log_weights()),
                (whole.particles(), whole.log_weights())
            );
        }
    }
}

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/filter-v1.smc");

fn fixture_settings() -> ParticleFilter {
    ParticleFilter::new(3).seed(7)
}

#[test]
fn format_version_1_opens() {
    let mut filter = fixture_settings().start(&RANDOM_WALK).unwrap();
    assert_eq!(filter.resume(FIXTURE, "walk"), Ok("notes".to_string()));
    let cloud = filter.cloud().unwrap();
    assert_eq!((filter.steps(), filter.log_likelihood()), (2, -3.25));
    assert_eq!(
        (cloud.particles(), cloud.log_weights()),
        (&[0.5, -1.0, 2.0][..], &[-1.0, f64::NEG_INFINITY, -1.0][..])
    );
    assert_eq!(cloud.mean(|x| *x), 1.25);
    assert_eq!(filter.step(&1.0).unwrap().t(), 2);
}

fn refusal(bytes: &[u8]) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let mut filter = fixture_settings().start(&RANDOM_WALK).unwrap();
    let error = filter.resume::<String>(&file, "walk").unwrap_err();
    assert_eq!(filter.steps(), 0);
    error.to_string()
}

#[test]
fn damaged_and_newer_files_are_refused_with_the_reason() {
    let good = std::fs::read(FIXTURE).unwrap();
    for length in 0..good.len() {
        assert!(refusal(&good[..length]).contains("truncated"));
    }
    for place in 0..good.len() {
        let mut bytes = good.clone();
        bytes[place] ^= 0x40;
        let reason = match place {
            0..8 => "not an smc-kit checkpoint",
            8..12 => "newer release",
            _ => "altered",
        };
        assert!(refusal(&bytes).contains(reason), "byte {place}");
    }
}

#[test]
fn a_huge_count_under_a_valid_checksum_allocates_little() {
    let mut bytes = std::fs::read(FIXTURE).unwrap();
    let count = bytes.windows(8).position(|field| field == (-3.25f64).to_le_bytes()).unwrap() + 8;
    bytes.splice(count..count + 8, [0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0x0F]);
    let checksum = crc32fast::hash(&bytes[24..]);
    bytes[20..24].copy_from_slice(&checksum.to_le_bytes());
    let used = allocation_counter::measure(|| assert!(refusal(&bytes).contains("other types")));
    assert!(used.bytes_max < 2 << 20, "{used:?}");
}

#[test]
fn other_settings_are_refused_by_name() {
    fn reason<F, R>(settings: ParticleFilter<F, R>, label: &str) -> String
    where
        F: FeynmanKac<LocalLevel, State = f64> + Clone + Send,
        R: Resampler<f64> + Clone,
    {
        settings
            .start(RANDOM_WALK)
            .unwrap()
            .resume::<String>(FIXTURE, label)
            .unwrap_err()
            .to_string()
    }
    assert!(
        reason(fixture_settings().particles(4), "walk").contains("particles was 3, and is now 4")
    );
    assert!(reason(fixture_settings().seed(8), "walk").contains("seed"));
    assert!(reason(fixture_settings().ess_threshold(1.0), "walk").contains("ESS threshold"));
    assert!(reason(fixture_settings().proposal(Guided), "walk").contains("proposal"));
    assert!(reason(fixture_settings().resampler(Ssp::new()), "walk").contains("resampler"));
    assert!(reason(fixture_settings(), "run").contains("model was walk"));
    assert!(fixture_settings().start(RANDOM_WALK).unwrap().resume::<()>(FIXTURE, "walk").is_err());
}

/// Says that it is being written, and then never finishes.
struct Stalls;

impl serde::Serialize for Stalls {
    fn serialize<S: serde::Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
        eprintln!("saving");
        std::thread::sleep(std::time::Duration::from_secs(60));
        Err(serde::ser::Error::custom("nobody killed this process"))
    }
}

#[test]
fn a_process_killed_in_mid_save_leaves_the_last_good_file() {
    use std::io::BufRead;
    let mut filter = ParticleFilter::new(100_000).start(&RANDOM_WALK).unwrap();
    if let Some(path) = std::env::var_os("SMC_TEST_CHECKPOINT") {
        filter.step(&1.0).unwrap();
        filter.save(Path::new(&path), "walk", &()).unwrap();
        filter.step(&2.0).unwrap();
        return filter.save(Path::new(&path), "walk", &Stalls).unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run.smc");
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["killed_in_mid_save", "--nocapture"]).env("SMC_TEST_CHECKPOINT", &path);
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let said = std::io::BufReader::new(child.stderr.take().unwrap()).lines().next();
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(said.unwrap().unwrap(), "saving");
    assert_eq!(
        folder.path().read_dir().unwrap().count(),
        2,
        "the half-written file is beside the good one"
    );
    filter.resume::<()>(&path, "walk").unwrap();
    assert_eq!(filter.steps(), 1);
}
