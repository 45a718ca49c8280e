//! What a number without a plus means.

use phonenumber::{Mode, country};

use super::cells;
use crate::model::text::{Msisdn, quoted};

/// The number as it is stored, and what was assumed about it. Under the heading MSISDN, bare digits
/// are international by definition.
pub fn interpreted(
    (spelt, digits): (&str, String),
    country: Option<country::Id>,
    is_msisdn_column: bool,
) -> Result<(Msisdn, Option<String>), String> {
    let (has_plus, number) = (spelt.contains('+'), cells::msisdn(spelt, &digits));
    // An international prefix may have made it too long.
    let is_prefixed = (16..20).contains(&digits.len()) && digits.parse::<u64>().is_ok();
    if let Some(country) = country.filter(|_| is_prefixed && !has_plus) {
        return dialled_in(country, &digits);
    }
    let number = number?;
    let remark = match country {
        _ if has_plus || number.is_extension() => None,
        Some(country) => return dialled_in(country, number.as_str()),
        None if number.as_str().starts_with('0') => {
            Some("a number that starts with 0 was kept as it is; --country makes it international")
        }
        None if is_msisdn_column && spelt == number.as_str() => None,
        None => Some(
            "a number without a plus was taken to begin with its country code; --country reads national ones",
        ),
    };
    Ok((number, remark.map(String::from)))
}

fn dialled_in(country: country::Id, digits: &str) -> Result<(Msisdn, Option<String>), String> {
    let wrong = || format!("{} is no number that can be dialled in {country:?}", quoted(digits));
    let number = phonenumber::parse(Some(country), digits).map_err(|_| wrong())?;
    let international =
        Msisdn::parse(&number.format().mode(Mode::E164).to_string()).map_err(|_| wrong())?;
    let remark = match number.is_valid() {
        true => format!("a number without a plus was read as dialled in {country:?}"),
        false => format!(
            "a number without a plus was read as dialled in {country:?}, but is in no range that is in use"
        ),
    };
    Ok((international, Some(remark)))
}
