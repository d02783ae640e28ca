//! A host's address as the user gives it, and the IP address that it then listens on.

use std::net::{IpAddr, ToSocketAddrs};

/// The host and any port, from `node1`, `node1:2101`, `::1` or `[::1]:2101`. Gives `None` if either is
/// malformed.
pub fn split(address: &str) -> Option<(&str, Option<u16>)> {
    let is_bare = address.ends_with(']') || address.parse::<IpAddr>().is_ok();
    let (host, port) = match address.rsplit_once(':').filter(|_| !is_bare) {
        Some((host, port)) => (host, Some(port.parse().ok().filter(|&port| port > 0)?)),
        None => (address, None),
    };
    let host = host.trim_matches(['[', ']']);
    let is_name = !host.is_empty() && !host.contains(char::is_whitespace);
    is_name.then_some((host, port))
}

/// What a name means on this machine. An address that other machines could reach is preferred.
pub fn resolve(host: &str) -> Option<IpAddr> {
    (host, 0).to_socket_addrs().ok()?.map(|found| found.ip()).min_by_key(IpAddr::is_loopback)
}

/// The address that host `index` is to listen on, given what each host resolved every name to.
///
/// Debian resolves a machine's own name to 127.0.1.1, which no other machine can reach. So a host's own
/// view holds only if it is no loopback address, or if no other host knows better.
pub fn choose(index: usize, views: &[Vec<Option<IpAddr>>]) -> Option<IpAddr> {
    let own_first = [&views[index]].into_iter().chain(views);
    own_first.filter_map(|view| *view.get(index)?).min_by_key(IpAddr::is_loopback)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ports_are_optional() {
        assert_eq!(split("node1"), Some(("node1", None)));
        assert_eq!(split("10.0.0.1:2101"), Some(("10.0.0.1", Some(2101))));
        assert_eq!(["::1", "[::1]"].map(split), [Some(("::1", None)); 2]);
        assert_eq!(split("[::1]:9"), Some(("::1", Some(9))));
        assert_eq!(["", ":9", "a:", "a:0", "a:70000", "a b"].map(split), [None; 6]);
    }

    #[test]
    fn a_host_listens_where_the_others_look_for_it() {
        let views = [
            ["127.0.1.1", "10.0.0.2", "10.9.9.9", "127.0.0.1", ""],
            ["10.0.0.1", "127.0.1.1", "", "127.0.0.1", ""],
            ["", "", "10.0.0.3", "127.0.0.1", ""],
            ["", "", "", "127.0.0.1", ""],
            [""; 5],
        ];
        let views = views.map(|view| view.map(|ip| ip.parse().ok()).to_vec());
        let expected = ["10.0.0.1", "10.0.0.2", "10.0.0.3", "127.0.0.1", ""];
        assert_eq!(
            [0, 1, 2, 3, 4].map(|it| choose(it, &views)),
            expected.map(|ip| ip.parse().ok())
        );
    }
}
