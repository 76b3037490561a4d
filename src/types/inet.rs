//! `inet` and `cidr` as a word and a tail.
//!
//! Addresses compare by family, by network, by the length of the mask, and then by the host part.

const WORD: usize = size_of::<u64>();

/// `PGSQL_AF_INET`. The other family is IPv6.
const IPV4: u8 = 2;

/// How an index stores addresses.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum InetForm {
    /// Formats 1 and 2 end the key with the whole address, and keep a copy of the value too.
    Repeated,
    /// The key ends with the host part alone, and the value is made from the key again.
    Compact,
}

/// The first byte of an address that has a bit of the host part.
fn host_start(mask_bits: u8) -> usize {
    usize::from(mask_bits / 8)
}

/// `content` is a stored `inet` without its varlena header.
pub fn encode(content: &[u8], form: InetForm, tail: &mut Vec<u8>) -> u64 {
    let (&[family, mask_bits], address) =
        content.split_first_chunk().expect("an inet has a header");
    let len = address.len();
    let mut padded = [0; size_of::<u128>()];
    padded[..len].copy_from_slice(address);
    let whole = u128::from_be_bytes(padded);
    let host = whole & u128::MAX.unbounded_shr(mask_bits.into());

    let mut key = [family; 2 + 2 * size_of::<u128>()];
    key[1..][..padded.len()].copy_from_slice(&(whole - host).to_be_bytes());
    key[1 + len] = mask_bits;
    let (rest, rest_len) = match form {
        InetForm::Repeated => (whole, len),
        // Among IPv4 addresses, the mask alone must decide which words have tails.
        InetForm::Compact if host == 0 && family != IPV4 => (0, 0),
        InetForm::Compact => {
            let skipped = host_start(mask_bits);
            (host.unbounded_shl(8 * skipped as u32), len.saturating_sub(skipped))
        }
    };
    key[2 + len..][..padded.len()].copy_from_slice(&rest.to_be_bytes());
    if let Some(beyond @ [_, ..]) = key.get(WORD..2 + len + rest_len) {
        // A tail must not start with 0xFF.
        tail.push(0);
        tail.extend_from_slice(beyond);
    }
    u64::from_be_bytes(*key.first_chunk().expect("a key is longer than a word"))
}

/// The content of the value that has this [compact](InetForm::Compact) form, and its length. `None` if the form is damaged.
pub fn decode(word: u64, tail: &[u8]) -> Option<([u8; 2 + size_of::<u128>()], usize)> {
    let (mut key, beyond) = ([0; 2 + 2 * size_of::<u128>()], tail.get(1..).unwrap_or_default());
    key[..WORD].copy_from_slice(&word.to_be_bytes());
    key[WORD..].get_mut(..beyond.len())?.copy_from_slice(beyond);
    let len = if key[0] == IPV4 { size_of::<u32>() } else { size_of::<u128>() };
    let (family, mask_bits) = (key[0], key[1 + len]);
    if !(IPV4..=IPV4 + 1).contains(&family) || usize::from(mask_bits) > 8 * len {
        return None;
    }
    let mut content = [0; _];
    content[..2].copy_from_slice(&[family, mask_bits]);
    content[2..][..len].copy_from_slice(&key[1..][..len]);
    for (byte, host) in content[2..][host_start(mask_bits)..len].iter_mut().zip(&key[2 + len..]) {
        *byte |= host;
    }
    Some((content, 2 + len))
}

/// For each length of mask up to its own, the first and the last value with that mask whose network holds an address.
/// All are contents, as for [`encode`].
pub fn networks_around(content: &[u8]) -> impl Iterator<Item = [Vec<u8>; 2]> {
    (0..=content[1]).map(move |mask_bits| {
        [0, u8::MAX].map(|host: u8| {
            let address = content[2..].iter().enumerate().map(|(at, byte)| {
                let in_network = u32::from(mask_bits).saturating_sub(8 * at as u32);
                let host_bits = u8::MAX.unbounded_shr(in_network);
                byte & !host_bits | host & host_bits
            });
            [content[0], mask_bits].into_iter().chain(address).collect()
        })
    })
}
