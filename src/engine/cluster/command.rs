//! The command that starts a host.

use std::net::SocketAddr;
use std::path::Path;

use anyhow::{Result, bail, ensure};

use super::{Cluster, address};

/// The path of treegraft on a host.
fn program(cluster: &Cluster, index: usize) -> Result<String> {
    let given = cluster.hosts[index].program.clone().or_else(|| cluster.program.clone());
    Ok(given.map_or_else(crate::support::program::path, Ok)?.to_string_lossy().into())
}

/// What the user is to run on a manual host.
pub fn by_hand(cluster: &Cluster, index: usize, secret_file: &Path) -> Result<String> {
    let host = &cluster.hosts[index];
    // It must listen where the launcher will call, whatever its name means on its own machine.
    let here = address::resolve(host.host()).zip(host.port());
    let address = here.map_or(host.address.clone(), |it| SocketAddr::from(it).to_string());
    let (program, secret_file) = (program(cluster, index)?, secret_file.to_string_lossy());
    Ok(shlex::try_join([&program, "host", "--listen", &address, "--secret-file", &secret_file])?)
}

/// The words of the command that starts a host. No shell reads them here.
pub fn words(cluster: &Cluster, index: usize) -> Result<Vec<String>> {
    let host = &cluster.hosts[index];
    let own = vec![program(cluster, index)?, "host".into()];
    let quoted = shlex::try_join(own.iter().map(String::as_str))?;
    let template = match cluster.launcher_of(index) {
        "local" => return Ok(own),
        "ssh" => {
            let fixed = ["-T", "-o", "BatchMode=yes", "--", host.name(), &quoted].map(String::from);
            return Ok(["ssh".into()]
                .into_iter()
                .chain(cluster.ssh_options.clone())
                .chain(fixed)
                .collect());
        }
        template => template,
    };
    let Some(mut words) = shlex::split(template) else {
        bail!("the launcher `{template}` has an unclosed quote")
    };
    ensure!(
        !words.is_empty(),
        "the launcher is empty; give \"local\", \"ssh\", \"manual\" or a command"
    );
    if !template.contains("{command}") {
        words.push("{command}".into());
    }
    let [index, port, threads] =
        [index, host.port().unwrap_or(0).into(), cluster.threads().get()].map(|it| it.to_string());
    let values = [
        ("{name}", host.name()),
        ("{host}", host.host()),
        ("{port}", &port),
        ("{threads}", &threads),
        ("{address}", &host.address),
        ("{index}", &index),
        ("{command}", &quoted),
    ];
    let fill = |word: String| match word.as_str() {
        "{command}" => own.clone(),
        _ => vec![values.iter().fold(word, |word, (key, value)| word.replace(key, value))],
    };
    Ok(words.into_iter().flat_map(fill).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn launchers_expand_to_commands() {
        for (launcher, expected) in [
            ("local", "/my tools/tg|host"),
            ("ssh", "ssh|-p|22|-T|-o|BatchMode=yes|--|n1|'/my tools/tg' host"),
            (
                "srun -w {name} -c{threads} -J 'job {index}'",
                "srun|-w|n1|-c3|-J|job 0|/my tools/tg|host",
            ),
            ("sh -c 'nice {command} 2>{host}-{port}'", "sh|-c|nice '/my tools/tg' host 2>::1-9"),
        ] {
            let rest = "threads = 3\nprogram = '/my tools/tg'\nssh_options = ['-p', '22']\nhost = [{ name = 'n1', address = '[::1]:9' }]";
            let cluster = toml::from_str(&format!("launcher = \"{launcher}\"\n{rest}")).unwrap();
            assert_eq!(words(&cluster, 0).unwrap().join("|"), expected);
        }
    }
}
