namespace AsyncDb.Hosting;

/// <summary>What one database's pool will be made from, as read from configuration.</summary>
public sealed class DatabaseSettings
{
    internal DatabaseSettings(string name, IServiceProvider services) => (Name, Services) = (name, services);

    /// <summary>The name, in the letter case that the configuration has.</summary>
    public string Name { get; }

    /// <summary>The host's services. AsyncDb's own cannot be had from it yet.</summary>
    public IServiceProvider Services { get; }

    /// <summary>The database, such as <c>sqlite:app.db</c>; null if the configuration has only options for it.</summary>
    public string? Dsn { get; set; }

    /// <summary>How the pool behaves.</summary>
    public PoolOptions Pool { get; set; } = new();

    /// <summary>How its workers behave. The logger factory is the host's.</summary>
    public DbOptions Options { get; set; } = new();
}
