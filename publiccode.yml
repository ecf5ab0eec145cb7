publiccodeYmlVersion: "0"
name: SPID R.A.O. pubblico
# See "Maintainer and contacts" in README.md.
url: https://repository.invalid/spid-rao.git
softwareVersion: 0.3.0
releaseDate: "2027-01-02"
platforms: [web, linux]
categories: [identity-management, digital-citizenship]
developmentStatus: beta
softwareType: standalone/web
intendedAudience:
  countries: [IT]
  scope: [local-authorities]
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
      - API per il gestionale del comune
      - Pagine per il cittadino, OpenID Connect e API per il gestore
      - Verifica di qualsiasi gestore rispetto alla specifica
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
      - An API for the comune's back office
      - Citizen pages, OpenID Connect and a back-end API for the provider
      - A conformance test for any provider
      - A register that an auditor can verify
legal:
  license: Apache-2.0
maintenance:
  type: none
localisation:
  localisationReady: true
  availableLanguages: [it, en, de, fr]
supports:
  - id: alias:spid
  - id: alias:cie
  - id: alias:anpr
