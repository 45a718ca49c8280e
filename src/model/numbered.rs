//! Enumerations that the standards give numbers to.

/// An enumeration with a name in documents and a number in XML.
macro_rules! numbered {
    ($name:ident { $($variant:ident $text:tt = $number:literal),+ $(,)? }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
        #[derive(borsh::BorshSerialize, borsh::BorshDeserialize)]
        #[borsh(use_discriminant = false)]
        pub enum $name {
            $(#[serde(rename = $text)] $variant = $number),+
        }

        #[allow(dead_code, reason = "not every enumeration is read from XML")]
        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            pub fn from_number(number: u32) -> Option<Self> {
                Self::ALL.iter().copied().find(|value| *value as u32 == number)
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(match self { $(Self::$variant => $text),+ })
            }
        }
    };
}

pub(crate) use numbered;
