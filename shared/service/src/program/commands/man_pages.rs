// SPDX-License-Identifier: Apache-2.0
//! Writes a manual page for a program and for each of its commands.

use std::path::Path;
use std::{fs, io};

use clap::{Arg, Command};

pub(super) fn write(folder: &Path, program: Command) -> io::Result<()> {
    let mut program = program.disable_help_subcommand(true);
    program.build();
    write_page(folder, &program, &program)
}

fn write_page(folder: &Path, command: &Command, program: &Command) -> io::Result<()> {
    for subcommand in command.get_subcommands().filter(|each| !each.is_hide_set()) {
        write_page(folder, subcommand, program)?;
    }
    let name = program.get_name();
    let version = program.get_version().unwrap_or_default();
    let page = clap_mangen::Man::new(command.clone().override_usage(synopsis(command)))
        .source(format!("{name} {version}"))
        .manual("SPID R.A.O.");
    let mut text = Vec::new();
    page.render(&mut text)?;
    let see_also =
        format!(".SH \"SEE ALSO\"\nThe manual begins at /usr/share/doc/{name}/README.md.\n");
    text.extend(see_also.replace('-', "\\-").bytes());
    fs::write(folder.join(page.get_filename()), text)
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
    fn page_of_a_command_names_the_installed_manual() -> io::Result<()> {
        let folder = tempfile::tempdir()?;
        let program = Command::new("rao-office").subcommand(Command::new("issue"));
        write(folder.path(), program)?;
        let page = fs::read_to_string(folder.path().join("rao-office-issue.1"))?;
        assert!(
            page.contains(r"/usr/share/doc/rao\-office/README.md"),
            "{page}"
        );
        Ok(())
    }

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
