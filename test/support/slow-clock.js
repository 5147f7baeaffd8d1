// Imported before a program, it sets that program's clock a minute behind the database's.
const SystemDate = Date;

globalThis.Date = class extends SystemDate {
  static now = () => SystemDate.now() - 60_000;

  constructor(...parts) {
    super(...(parts.length > 0 ? parts : [Date.now()]));
  }
};
