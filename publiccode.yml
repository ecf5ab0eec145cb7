publiccodeYmlVersion: "0.4"
name: SPID R.A.O. pubblico
# To be replaced when the repository is published.
url: https://example.org/spid-rao.git
softwareVersion: 0.2.0
platforms: [web, linux]
categories: [identity-management, digital-citizenship]
developmentStatus: beta
softwareType: standalone/web
intendedAudience:
  countries: [it]
  scope: [government, local-authorities]
description:
  it:
    shortDescription: Lo sportello R.A.O. e il lato del gestore per rilasciare SPID dopo l'identificazione in un ufficio pubblico.
    longDescription: >
      Un ufficio pubblico identifica di persona un cittadino ed emette un pacchetto di attivazione cifrato e sigillato.
      Il gestore di identità lo riceve direttamente oppure dal cittadino, lo verifica e lo trasforma in un'identità
      digitale SPID. Il software realizza entrambi i lati, nei due modelli previsti da AgID: lo sportello web per gli
      operatori, con ricevuta, email e interrogazione di ANPR, e il servizio del gestore, con le pagine per il cittadino.
      Ogni operazione è scritta in un registro cifrato e sigillato.
    features:
      - Sportello web utilizzabile da tastiera, con accesso a due fattori
      - Invio al gestore in mutua autenticazione TLS, oppure per email
      - Interrogazione di ANPR tramite PDND
      - Pagine per il cittadino e API per il gestore
      - Registro verificabile da un revisore
    screenshots: [docs/images/counter-form-filled.png, docs/images/counter-request-b.png]
  en:
    shortDescription: The R.A.O. counter and the provider's side for issuing SPID after identification at a public office.
    longDescription: >
      A public office identifies a citizen in person and issues an encrypted, sealed token. An identity provider
      receives it from the office or from the citizen, verifies it, and issues a SPID digital identity. The software
      implements both sides, in both of AgID's delivery models. The office gets a web counter for operators, with
      receipts, email and ANPR queries. The provider gets a service with pages for the citizen. Both record their
      operations in an encrypted, sealed register.
    features:
      - Keyboard-driven web counter with two-factor log-in
      - Delivery over mutual TLS or by email
      - ANPR queries through PDND
      - Citizen pages and a back-end API for the provider
      - A register that an auditor can verify
legal:
  license: Apache-2.0
maintenance:
  type: none
localisation:
  localisationReady: true
  availableLanguages: [it, en, de, fr]
it:
  countryExtensionVersion: "1.0"
  piattaforme: { spid: true, anpr: true, cie: true, pagopa: false }
