// SPDX-License-Identifier: Apache-2.0
//! The fields of a citizen's data.

macro_rules! form_fields {
    ($($parent:literal: [$($field:ident = $name:literal),*]),*) => {
        /// A field of the citizen's data.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) enum FormField { $($($field,)*)* }

        impl FormField {
            pub(crate) const ALL: [Self; [$($($name,)*)*].len()] = [$($(Self::$field,)*)*];

            /// Returns the field's name in an ICRequestData, which is also its name in the
            /// counter's form.
            pub(crate) fn name(self) -> &'static str {
                match self { $($(Self::$field => $name,)*)* }
            }

            /// Returns the field's dotted path in an ICRequestData.
            pub(crate) fn path(self) -> String {
                format!("{}.{}", match self { $($(Self::$field)|* => $parent,)* }, self.name())
            }
        }
    };
}

form_fields! {
    "electronicIdentification": [
        IdentificationType = "identificationType", Serial = "identificationSerialCode",
        CardExpiry = "identificationExpirationDate"
    ],
    "spidAttributes.mandatoryAttributes": [
        FiscalNumber = "fiscalNumber", FamilyName = "familyName", Name = "name", Gender = "gender",
        DateOfBirth = "dateOfBirth", PlaceOfBirth = "placeOfBirth", CountyOfBirth = "countyOfBirth",
        NationOfBirth = "nationOfBirth", Email = "email"
    ],
    "spidAttributes.mandatoryAttributes.idCard": [
        DocumentType = "idCardType", DocumentNumber = "idCardDocNumber", DocumentIssuer = "idCardIssuer",
        DocumentIssueDate = "idCardIssueDate", DocumentExpiry = "idCardExpirationDate"
    ],
    "spidAttributes.mandatoryAttributes.mobilePhone": [CallingCode = "countryCallingCode", PhoneNumber = "phoneNumber"],
    "spidAttributes.mandatoryAttributes.address": [
        StreetType = "addressType", Street = "addressName", StreetNumber = "addressNumber", PostalCode = "postalCode",
        Municipality = "municipality", County = "county", Nation = "nation"
    ],
    "spidAttributes.optionalAttributes": [DigitalAddress = "digitalAddress"]
}

impl FormField {
    pub(crate) const ADDRESS: [Self; 5] = [
        Self::StreetType,
        Self::Street,
        Self::StreetNumber,
        Self::PostalCode,
        Self::Municipality,
    ];
}
