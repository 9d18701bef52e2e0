using AsyncDb.Sql;

namespace AsyncDb.Names;

/// <summary>The name of a database, read from any accepted form. Immutable.</summary>
internal sealed class DatabaseName
{
    private readonly Target _target;

    private DatabaseName(Target target)
    {
        _target = target;
        ConnectionString = target.ToConnectionString();
        AllSettings = target.ToAllSettings();
    }

    public DriverKind Driver => _target.Driver;

    public SqlDialect Dialect => DialectOf(_target);

    /// <summary>In the driver's own syntax, and equal for names of equal meaning. Holds the password.</summary>
    public string ConnectionString { get; }

    /// <summary>As <see cref="ConnectionString"/>, but it keeps those of libpq's settings that Npgsql has no words for.</summary>
    public string AllSettings { get; }

    /// <summary>As <see cref="AllSettings"/>, but it also keeps which of libpq's variables apply.</summary>
    public string WorkerString => _target is PostgresTarget { IsNpgsqlString: false } ? PostgresTarget.DbiPrefix + AllSettings : AllSettings;

    /// <summary>Equal for names that are sure to open the same database in the same way. Holds the password.</summary>
    public string Identity => $"{Driver}\n{ProviderType}\n{(_target as SqliteTarget)?.Normalized().ToAllSettings() ?? AllSettings}";

    /// <summary>The type name of the provider's factory, for <see cref="DriverKind.Provider"/>.</summary>
    public string? ProviderType => (_target as ProviderTarget)?.FactoryType;

    /// <summary>The SQLite database ends with its connection: it is in memory, or private and temporary.</summary>
    public bool IsInMemory => _target is SqliteTarget { IsInMemory: true };

    public bool HasSharedCache => _target is SqliteTarget { HasSharedCache: true };

    public bool IsReadOnly => _target is SqliteTarget { IsReadOnly: true };

    /// <summary>It names a SQLite file by a path that depends on the current folder.</summary>
    public bool IsRelative => _target is SqliteTarget { IsRelative: true };

    /// <summary>The SQLite path as given, or the name of the PostgreSQL database.</summary>
    public string? Database => _target.Database;

    /// <summary>The first PostgreSQL host.</summary>
    public string? Host => (_target as PostgresTarget)?.Hosts[0].Host;

    /// <summary>The port of <see cref="Host"/>.</summary>
    public int? Port => (_target as PostgresTarget)?.Hosts[0].Port;

    /// <param name="dsn">The name as it was typed.</param>
    /// <param name="variables">Values that replace those of this process's environment; a null one removes the variable.</param>
    /// <exception cref="RequestException">The name means nothing, or could mean two things.</exception>
    public static DatabaseName Parse(string dsn, IReadOnlyDictionary<string, string?>? variables = null)
    {
        var target = NameForms.Read(dsn);
        return new(target is PostgresTarget postgres ? new PostgresVariables(Read).For(postgres).FillAddress(postgres) : target);

        string? Read(string name) =>
            variables is not null && variables.TryGetValue(name, out var value) ? value : Environment.GetEnvironmentVariable(name);
    }

    /// <summary>Any dialect will do for a name that cannot be read, since the connect fails.</summary>
    public static SqlDialect DialectOf(string dsn)
    {
        try
        {
            return DialectOf(NameForms.Read(dsn));
        }
        catch (RequestException)
        {
            return SqlDialect.Generic;
        }
    }

    // The app never loads a provider, so it knows MySQL by the name of the factory.
    private static SqlDialect DialectOf(Target target) => target switch
    {
        ProviderTarget provider => provider.FactoryType.Contains("MySql", StringComparison.OrdinalIgnoreCase) ? SqlDialect.MySql : SqlDialect.Generic,
        _ => target.Driver == DriverKind.Sqlite ? SqlDialect.Sqlite : SqlDialect.Postgres,
    };

    public DatabaseName WithPassword(string password) => WithSetting(Setting.Password, password);

    /// <summary>Sets a key, in any spelling that a name may use. An empty value removes it.</summary>
    public DatabaseName WithSetting(string key, string value)
    {
        NameForms.RefuseNul(value);
        return new(_target.With(new Setting(key, value)));
    }

    /// <summary>Makes a relative SQLite path absolute, so that it does not depend on a worker's current folder.</summary>
    public DatabaseName RootedAt(string directory) => (_target as SqliteTarget)?.RootedAt(directory) is { } rooted ? new(rooted) : this;

    /// <summary>Says which database this is, and leaves out every setting that could hold a secret.</summary>
    public override string ToString() => _target.Describe();
}
