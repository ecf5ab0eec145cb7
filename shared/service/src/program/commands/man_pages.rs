// SPDX-License-Identifier: Apache-2.0
//! Writes a manual page for a program and for each of its commands.

use std::io;
use std::path::Path;

use clap::{Arg, Command};

pub(super) fn write(folder: &Path, program: Command) -> io::Result<()> {
    let mut program = program.disable_help_subcommand(true);
    program.build();
    let version = program.get_version().unwrap_or_default();
    write_page(
        folder,
        &program,
        &format!("{} {version}", program.get_name()),
    )
}

fn write_page(folder: &Path, command: &Command, source: &str) -> io::Result<()> {
    for subcommand in command.get_subcommands().filter(|each| !each.is_hide_set()) {
        write_page(folder, subcommand, source)?;
    }
    clap_mangen::Man::new(command.clone().override_usage(synopsis(command)))
        .source(source)
        .manual("SPID R.A.O.")
        .generate_to(folder)
        .map(drop)
}

/// The synopsis of clap_mangen leaves out the options' values, so that `--config FILE` looks like a flag.
fn synopsis(command: &Command) -> String {
    let name = command.get_bin_name().unwrap_or(command.get_name());
    let (positionals, options): (Vec<_>, Vec<_>) = command
        .get_arguments()
        .filter(|argument| !argument.is_hide_set())
        .partition(|argument| argument.is_positional());
    let describe = |argument: &Arg| {
        if argument.is_required_set() || argument.is_positional() {
            argument.to_string()
        } else {
            format!("[{argument}]")
        }
    };
    let mut words = vec![name.to_owned()];
    words.extend(options.into_iter().chain(positionals).map(describe));
    words.extend(command.has_subcommands().then(|| "<COMMAND>".to_owned()));
    words.join(" ")
}

#[cfg(test)]
mod tests {
    use clap::arg;

    use super::*;

    #[test]
    fn synopsis_shows_the_values_of_options() {
        let mut command = Command::new("issue").disable_help_flag(true).args([
            arg!(<FILE>),
            arg!(--operator <ID>).required(true),
            arg!(--idp <ENTITY_ID>),
            arg!(--json),
        ]);
        command.build();
        assert_eq!(
            synopsis(&command),
            "issue --operator <ID> [--idp <ENTITY_ID>] [--json] <FILE>"
        );
    }
}
