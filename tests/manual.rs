//! The README and the pages under `docs/`. Their Rust blocks run as doctests of `smc-kit`.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

const README: &str = include_str!("../README.md");

fn pages() -> Vec<PathBuf> {
    let files = Path::new("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    files.filter(|path| path.extension().is_some_and(|extension| extension == "md")).collect()
}

#[test]
fn the_readme_program_is_short_and_is_the_volatility_example() {
    let program = README.split("```rust\n").nth(1).unwrap().split("```").next().unwrap();
    assert!(program.lines().count() <= 30);
    let code = |text: &str| {
        let lines = text.lines().filter(|line| !line.starts_with("//!"));
        lines.flat_map(str::chars).filter(|c| !c.is_whitespace() && *c != ',').collect::<String>()
    };
    assert_eq!(code(program), code(include_str!("../examples/volatility.rs")));
}

#[test]
fn every_page_is_listed_and_its_code_is_run() {
    let doctested = include_str!("../crates/smc-kit/src/lib.rs");
    for page in pages() {
        let name = format!("docs/{}", page.file_name().unwrap().display());
        assert!(README.contains(&name), "{name}");
        assert!(
            doctested.contains(&name) || !read_to_string(&page).unwrap().contains("```rust"),
            "{name}"
        );
    }
}

#[test]
fn links_to_files_resolve() {
    for page in pages().into_iter().chain(["README.md".into()]) {
        let text = read_to_string(&page).unwrap();
        let targets = text.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next());
        for target in targets.filter(|target| !target.is_empty() && !target.starts_with("http")) {
            assert!(page.with_file_name(target).exists(), "{}: {target}", page.display());
        }
    }
}
