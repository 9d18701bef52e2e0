using System.Collections.Concurrent;
using AsyncDb.Hosting.Configuration;

namespace AsyncDb.Hosting;

/// <summary>The host's databases, over one registry. Making it reads and checks the settings.</summary>
internal sealed class Databases : IAsyncDisposable, IDisposable
{
    private readonly Catalog _catalog;
    private readonly ConcurrentDictionary<string, DbPool> _inUse = new(StringComparer.OrdinalIgnoreCase);

    public Databases(IEnumerable<Registration> registrations, IServiceProvider services)
    {
        _catalog = new Catalog([.. registrations], services, Registry);
        if (_catalog.Default is { } name)
        {
            Registry.DefaultName = name;
        }
    }

    public DbRegistry Registry { get; } = new();

    /// <summary>The pools that were asked for, and those that are plainly meant for AsyncDb. Any other connection string may be another library's.</summary>
    public IEnumerable<(string Name, DbPool Pool)> InUse => _catalog.Intended.Union(_inUse.Keys, StringComparer.OrdinalIgnoreCase).Select(name => (name, Get(name)));

    public bool Knows(string name) => _catalog.Find(name) is not null;

    /// <summary>Null stands for the default database.</summary>
    public DbPool Get(string? name)
    {
        var known = _catalog.Require(name);

        // A pool would otherwise run its callbacks on the context of whoever happened to ask first.
        var context = SynchronizationContext.Current;
        SynchronizationContext.SetSynchronizationContext(null);
        try
        {
            return _inUse[known] = Registry.Get(known);
        }
        finally
        {
            SynchronizationContext.SetSynchronizationContext(context);
        }
    }

    /// <summary>Lets the pools finish what they have. Once <paramref name="giveUp"/> fires, stops their workers instead.</summary>
    public async Task DrainAsync(CancellationToken giveUp)
    {
        var pools = Registry.Pools;
        using (giveUp.Register(() => Array.ForEach(pools, pool => pool.Abort("The host's shutdown timeout passed."))))
        {
            await Registry.DisposeAsync().ConfigureAwait(false);
        }

        await Task.WhenAll(_catalog.Templates.Select(template => template.DisposeAsync().AsTask())).ConfigureAwait(false);
    }

    public ValueTask DisposeAsync() => new(DrainAsync(CancellationToken.None));

    public void Dispose() => DrainAsync(CancellationToken.None).GetAwaiter().GetResult();
}
