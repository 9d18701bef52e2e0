using System.Data.Common;
using System.Diagnostics.CodeAnalysis;
using System.Globalization;
using AsyncDb.Ado.Sessions;
using AsyncDb.Names;

namespace AsyncDb.Ado;

/// <summary>
/// Puts a SQLite or PostgreSQL connection string together, quoting values as needed. It takes the drivers' keys, which are
/// checked when a connection is given the string.
/// </summary>
[SuppressMessage("Design", "CA1010", Justification = "The base class is a non-generic dictionary.")]
[UnconditionalSuppressMessage("Trimming", "IL2112", Justification = "The base class keeps all members for type descriptors; none here needs unreferenced code.")]
[UnconditionalSuppressMessage("Trimming", "IL2113", Justification = "As above.")]
public sealed class AsyncDbConnectionStringBuilder : DbConnectionStringBuilder
{
    /// <summary>Makes an empty builder.</summary>
    public AsyncDbConnectionStringBuilder()
    {
    }

    /// <summary>Starts from a name.</summary>
    /// <param name="dsn">A SQLite or PostgreSQL database in any accepted form, such as a URL.</param>
    /// <exception cref="ArgumentException">The name is wrong, or is that of another provider.</exception>
    public AsyncDbConnectionStringBuilder(string? dsn)
    {
        if (!string.IsNullOrEmpty(dsn))
        {
            ConnectionString = DatabaseSource.Parse(dsn) is { Driver: not DriverKind.Provider } name
                ? name.AllSettings
                : throw new ArgumentException("Use the provider's own builder for the part of its name that follows the factory type.", nameof(dsn));
        }
    }

    /// <summary>The SQLite file.</summary>
    public string? DataSource { get => Text("Data Source"); set => this["Data Source"] = value; }

    /// <summary>The PostgreSQL server, or several with commas between them.</summary>
    public string? Host { get => Text("Host"); set => this["Host"] = value; }

    /// <summary>The PostgreSQL port.</summary>
    public int? Port { get => Text("Port") is { } port ? int.Parse(port, CultureInfo.InvariantCulture) : null; set => this["Port"] = value; }

    /// <summary>The PostgreSQL database.</summary>
    public string? Database { get => Text("Database"); set => this["Database"] = value; }

    /// <summary>The PostgreSQL user.</summary>
    public string? Username { get => Text("Username"); set => this["Username"] = value; }

    /// <summary>The password.</summary>
    public string? Password { get => Text("Password"); set => this["Password"] = value; }

    private string? Text(string key) => TryGetValue(key, out var value) ? Convert.ToString(value, CultureInfo.InvariantCulture) : null;
}
