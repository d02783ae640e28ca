//! Recognises URLs and e-mail addresses, which are single tokens.

/// The standard's limit on the part of an e-mail address before the @.
const MAX_NAME: usize = 64;

/// The length of the address that starts `text`, which has no spaces.
pub fn address_len(text: &str) -> Option<usize> {
    let is_in_name = |byte: &u8| byte.is_ascii_alphanumeric() || b"._+-".contains(byte);
    let name = text.bytes().take(MAX_NAME).take_while(is_in_name).count();
    match text.as_bytes()[name..] {
        [b'@', ..] => Some(name + 1 + domain_len(&text[name + 1..])?),
        [b':', b'/', b'/', ..] => Some(url_len(text)),
        _ if name > 4 && text.starts_with("www.") => Some(url_len(text)),
        _ => None,
    }
}

fn domain_len(text: &str) -> Option<usize> {
    let len =
        text.bytes().take_while(|it| it.is_ascii_alphanumeric() || b".-".contains(it)).count();
    let domain = text[..len].trim_end_matches(['.', '-']);
    domain.contains('.').then_some(domain.len())
}

/// Brackets, quotes and bars end a URL, so that they are tokens of their own everywhere.
fn url_len(text: &str) -> usize {
    let is_in_url = |char: char| char.is_alphanumeric() || "-._~:/?#@!$&*+,;=%".contains(char);
    let len = text.find(|char| !is_in_url(char)).unwrap_or(text.len());
    text[..len].trim_end_matches(['.', ',', ';', ':', '!', '?']).len()
}
