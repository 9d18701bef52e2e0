using AsyncDb.Names;
using AsyncDb.Worker.Drivers.Postgres;
using AsyncDb.Worker.Drivers.Provider;
using AsyncDb.Worker.Drivers.Sqlite;

namespace AsyncDb.Worker.Drivers;

internal static class DriverFactory
{
    public static Driver Open(DriverSetup setup) => setup.Settings.Driver switch
    {
        DriverKind.Sqlite => SqliteDriver.Open(setup),
        DriverKind.Postgres => PostgresDriver.Open(setup),
        DriverKind.Provider => ProviderDriver.Open(setup),
        var other => throw RequestException.Usage($"This worker has no driver for {other}."),
    };
}
