import type { en } from './en.ts';

/** Model-translated from en.ts, and not checked by a native speaker. */
export const de: typeof en = {
  'field.email': 'E-Mail',
  'field.username': 'Benutzername',
  'field.phone': 'Telefon',
  'field.name': 'Name',

  'page.needsScript': 'Diese Seite benötigt JavaScript.',
  'page.blank': 'Bitte füllen Sie dieses Feld aus.',
  'page.slow': 'Das dauert länger als sonst. Bitte warten Sie.',
  'page.noAnswer': 'Der Server ist nicht erreichbar. Prüfen Sie Ihre Verbindung und versuchen Sie es erneut.',

  'details.title': 'Konto erstellen',
  'details.lead': 'Wir senden Ihnen einen Code, mit dem Sie Ihre Adresse bestätigen.',
  'details.available': 'Verfügbar',
  'details.suggestions': 'Vorschläge',
  'details.submit': 'Weiter',
  'details.maybeYours': 'Falls das Ihr eigenes Konto mit seiner Adresse ist, sehen Sie in Ihr Postfach.',

  'code.title': 'Sehen Sie in Ihr Postfach',
  'code.lead': 'Geben Sie den Code aus unserer E-Mail an {address} ein.',
  'code.leadWithoutAddress': 'Geben Sie den Code aus unserer E-Mail ein.',
  'code.label': '6-stelliger Code',
  'code.password': 'Passwort wählen',
  'code.showPassword': 'Anzeigen',
  'code.hidePassword': 'Verbergen',
  'code.submit': 'Bestätigen',
  'code.noMail':
    'Keine E-Mail? Prüfen Sie die Adresse: Falls sie unsere E-Mail nicht annimmt, kann diese Seite das nicht anzeigen.',
  'code.resend': 'Erneut senden',
  'code.resendIn': 'Wartezeit: {time}',
  'code.resent': 'Eine weitere E-Mail ist unterwegs. Sehen Sie auch im Spam-Ordner nach.',
  'code.mailDelayed':
    'Wir konnten die E-Mail noch nicht senden. Wir versuchen es weiter, Sie müssen sie nicht neu anfordern.',
  'code.elsewhere': 'Schon in einem anderen Browser abgeschlossen? Dann können Sie diese Seite schließen.',
  'code.wrongDetails': 'Falsche Angaben?',
  'code.startAgain': 'Neu beginnen',
  'code.settingUp':
    'Ihr Konto wird eingerichtet. Das dauert länger als sonst: Lassen Sie diese Seite geöffnet.',
  'code.notFinished': 'Das hat nicht geklappt. Bitte bestätigen Sie noch einmal.',

  'failed.title': 'Ihr Konto konnte nicht erstellt werden',
  'failed.wait':
    'Bei uns ist ein Fehler aufgetreten. Ihre Angaben sind gesperrt, bis er behoben ist. Diese Seite zeigt an, wann Sie es erneut versuchen können. Oder kommen Sie in 15 Minuten wieder.',
  'failed.ready': 'Es wurde nichts gespeichert. Sie können es jetzt erneut versuchen.',
  'failed.submit': 'Erneut versuchen',

  'done.title': 'Sie sind registriert',
  'done.lead': 'Ihre Adresse ist bestätigt, und Ihr Konto ist bereit.',
  'done.firstPassword':
    'Ihre Adresse war bereits bestätigt, daher gilt das erste Passwort: Melden Sie sich mit dem an, das Sie dabei gewählt haben.',
  'done.onward': 'Weiter',
  'done.another': 'Weiteres Konto erstellen',

  'error.taken': 'Das ist bereits vergeben. Wählen Sie etwas anderes.',
  'error.retained': 'Das wurde vor Kurzem aufgegeben und ist noch nicht verfügbar. Wählen Sie etwas anderes.',
  'error.similar': 'Das ist etwas bereits Vergebenem zu ähnlich. Wählen Sie etwas anderes.',
  'error.notAllowed': 'Das ist nicht erlaubt. Wählen Sie etwas anderes.',
  'error.notListed': 'Das wird hier nicht akzeptiert. Wählen Sie etwas anderes.',
  'error.held':
    'Das ist noch bis zu {time} reserviert. Wählen Sie etwas anderes oder warten Sie. Falls das Ihre eigene Registrierung ist, fahren Sie mit derselben Adresse fort.',
  'error.similarHeld':
    'Etwas Ähnliches ist noch bis zu {time} reserviert. Wählen Sie etwas anderes oder warten Sie.',
  'error.busy':
    'Das ist reserviert oder gehört zu einer laufenden Registrierung. Versuchen Sie es in einigen Minuten erneut.',
  'error.heldForYou': 'Durch Ihre eigene Registrierung für Sie reserviert.',
  'error.yoursUnfinished':
    'Ihre eigene Registrierung damit läuft noch. Fahren Sie fort, um den Stand zu sehen.',
  'error.yours': 'Damit sind Sie bereits registriert.',
  'error.notUsable': 'Mit diesen Angaben ist kein neues Konto möglich. Beginnen Sie mit anderen neu.',
  'error.notCreated':
    'Das Konto konnte nicht erstellt werden, und es wurde nichts gespeichert. Beginnen Sie neu.',
  'error.codeFormat': 'Geben Sie die 6 Ziffern aus der E-Mail ein.',
  'error.wrongCode': {
    one: 'Das ist nicht der gesendete Code. Verwenden Sie den aus der neuesten E-Mail. Sie haben noch {count} Versuch.',
    other:
      'Das ist nicht der gesendete Code. Verwenden Sie den aus der neuesten E-Mail. Sie haben noch {count} Versuche.',
  },
  'error.lastTry':
    'Das ist nicht der gesendete Code. Das war der letzte Versuch: Beginnen Sie neu, um einen neuen Code zu erhalten.',
  'error.ended':
    'Dieser Code ist abgelaufen oder nicht mehr gültig. Beginnen Sie neu, um einen neuen zu erhalten.',
  'error.confirmed': 'Sie sind bereits registriert.',
  'error.noPassword': 'Wählen Sie ein Passwort.',
  'error.longPassword': 'Wählen Sie ein kürzeres Passwort.',
  'error.tooManyRequests': 'Zu viele Anfragen aus Ihrem Netzwerk. Bitte warten Sie {time}.',
  'error.tooManySignUps': 'Zu viele Registrierungen aus Ihrem Netzwerk. Bitte warten Sie {time}.',
  'error.tooManyMails': 'Für diese Adresse wurden zu viele E-Mails angefordert. Bitte warten Sie {time}.',
  'error.unavailable': 'Die Registrierung ist zurzeit nicht möglich. Versuchen Sie es später erneut.',

  'key.empty': 'Geben Sie einen Wert ein.',
  'key.tooLong': 'Geben Sie einen kürzeren Wert ein.',
  'key.min': 'Verwenden Sie mindestens {count} Zeichen.',
  'key.max': 'Verwenden Sie höchstens {count} Zeichen.',
  'key.malformed': 'Entfernen Sie Zeichen, die fehlerhaft sind oder nicht zu Unicode {version} gehören.',
  'key.controls': 'Entfernen Sie Zeilenumbrüche, Tabulatoren und andere Steuerzeichen.',
  'key.twice': 'Das ist doppelt angegeben. Geben Sie es nur einmal an.',
  'key.email.one': 'Geben Sie eine E-Mail-Adresse ein, etwa name@example.com.',
  'key.email.invisible': 'Entfernen Sie Leerzeichen und unsichtbare Zeichen aus der Adresse.',
  'key.email.local':
    'Prüfen Sie den Teil vor dem @: Entfernen Sie Anführungszeichen, Klammern, Trennzeichen und überzählige Punkte.',
  'key.email.localTooLong': 'Verwenden Sie eine Adresse mit höchstens {count} Bytes vor dem @.',
  'key.email.domain': 'Prüfen Sie den Teil nach dem @: Er muss ein Domainname sein, etwa example.com.',
  'key.email.tooLong': 'Verwenden Sie eine Adresse mit höchstens {count} Bytes.',
  'key.username.characters': 'Verwenden Sie nur Buchstaben, Ziffern, Punkte, Unterstriche und Bindestriche.',
  'key.username.oneAlphabet': 'Verwenden Sie nur Buchstaben aus einem Alphabet.',
  'key.username.rightToLeft':
    'Ein von rechts nach links geschriebener Name muss mit einem Buchstaben beginnen, mit einem Buchstaben oder einer Ziffer enden und darf nur eine Art von Ziffern enthalten.',
  'key.username.noLetter': 'Verwenden Sie mindestens einen Buchstaben oder eine Ziffer.',
  'key.username.strayAccent': 'Setzen Sie jeden Akzent auf einen Buchstaben.',
  'key.username.manyAccents': 'Setzen Sie höchstens 4 Akzente auf einen Buchstaben.',
  'key.username.separators':
    'Verwenden Sie Punkte, Unterstriche und Bindestriche nur einzeln zwischen Buchstaben oder Ziffern.',
  'key.name.invisible':
    'Entfernen Sie Zeilenumbrüche, Steuerzeichen sowie unsichtbare und technische Zeichen.',
  'key.name.otherScript':
    'Entfernen Sie Mittelpunkte, Zeichen oder Ziffern, die zu einer anderen Schrift gehören.',
  'key.name.empty': 'Geben Sie einen Namen mit mindestens einem sichtbaren Zeichen ein.',
  'key.domain.one': 'Geben Sie einen Domainnamen ein, etwa shop.example.com, ohne https://, Port oder Pfad.',
  'key.domain.address': 'Verwenden Sie einen Domainnamen, keine IP-Adresse.',
  'key.phone.digits': 'Geben Sie eine Telefonnummer in Ziffern ein, ohne Durchwahl oder anderen Text.',
  'key.phone.countryCode': 'Beginnen Sie die Nummer mit + und der Ländervorwahl.',
  'key.phone.invalid': 'Prüfen Sie die Ziffern und die Ländervorwahl: Das ist keine gültige Telefonnummer.',

  'mail.code.subject': 'Bestätigen Sie Ihre E-Mail-Adresse',
  'mail.code.code': 'Ihr Code lautet {code}',
  'mail.code.confirms': 'Er bestätigt diese Adresse und ist {time} lang gültig.',
  'mail.code.confirmsKeys':
    'Er ist {time} lang gültig und bestätigt diese Adresse mit diesen Angaben: {keys}.',
  'mail.code.key': '{label} „{value}“',
  'mail.code.link': 'Geben Sie ihn auf der Seite ein, auf der Sie sich registriert haben, oder hier:\n{link}',
  'mail.code.notYou':
    'Falls Sie nicht genau das angefordert haben, ignorieren Sie diese E-Mail und geben Sie den Code niemandem.',
  'mail.registered.subject': 'Sie haben bereits ein Konto',
  'mail.registered.text':
    'Jemand wollte sich mit dieser Adresse registrieren, aber zu ihr gibt es bereits ein Konto. Es wurde nichts geändert.\n\nWaren Sie das? Sie sind registriert: Nutzen Sie dieses Konto weiter, oder registrieren Sie sich mit einer anderen Adresse.',
  'mail.unverified.subject': 'Diese Adresse ist bereits in einem Konto eingetragen',
  'mail.unverified.text':
    'Jemand wollte sich mit dieser Adresse registrieren, aber sie steht in einem Konto, das sie nie bestätigt hat. Es wurde nichts geändert.\n\nMöglicherweise hat jemand anderes Ihre Adresse dort eingetragen. Falls Sie dieses Konto nicht kennen, nutzen Sie es nicht: Bitten Sie den Support, Ihre Adresse freizugeben.',
  'mail.unavailable.subject': 'Mit dieser Adresse ist keine Registrierung möglich',
  'mail.unavailable.text':
    'Jemand wollte sich mit dieser Adresse registrieren, aber sie ist für ein neues Konto nicht verfügbar.\n\nFalls Sie das waren, registrieren Sie sich mit einer anderen Adresse.',
  'mail.unavailable.reserved':
    'Jemand wollte sich mit dieser Adresse registrieren, aber sie ist noch bis zu {time} reserviert, vielleicht für eine Einladung.\n\nFalls Sie eingeladen wurden, nutzen Sie die Einladung. Andernfalls versuchen Sie es danach erneut, oder registrieren Sie sich mit einer anderen Adresse.',
  'mail.notYou':
    'Falls Sie das nicht waren, müssen Sie nichts tun. Nur wer diese E-Mail liest, erfährt davon.',
};
