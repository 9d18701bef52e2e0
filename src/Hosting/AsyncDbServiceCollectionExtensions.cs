using System.Data.Common;
using AsyncDb;
using AsyncDb.Ado;
using AsyncDb.Hosting;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection.Extensions;

namespace Microsoft.Extensions.DependencyInjection;

/// <summary>Adds AsyncDb to a host.</summary>
public static class AsyncDbServiceCollectionExtensions
{
    /// <summary>
    /// Adds the databases of the <c>AsyncDb</c> and <c>ConnectionStrings</c> sections. Each is a <see cref="DbPool"/>, an
    /// <see cref="IDbExecutor"/> and a <see cref="DbDataSource"/> with its name as the key, and the default one also without a key.
    /// The settings are checked when the host starts, and the pools are drained when it stops.
    /// </summary>
    /// <param name="services">The host's services. They also get the <see cref="DbRegistry"/>, and a health check named <c>asyncdb</c>.</param>
    /// <param name="configuration">The app's whole configuration, or the one section that holds the databases.</param>
    /// <param name="configure">Called for each database once its settings have been read, to add what configuration cannot hold.</param>
    /// <returns><paramref name="services"/>.</returns>
    public static IServiceCollection AddAsyncDb(this IServiceCollection services, IConfiguration configuration, Action<DatabaseSettings>? configure = null)
    {
        ArgumentNullException.ThrowIfNull(services);
        ArgumentNullException.ThrowIfNull(configuration);
        var isFirstCall = services.All(service => service.ServiceType != typeof(Registration));
        services.AddSingleton(new Registration(configuration, configure));
        if (!isFirstCall)
        {
            return services;
        }

        services.AddSingleton<Databases>();
        services.AddHostedService<DatabaseLifetime>();
        services.AddHealthChecks().AddCheck<DatabaseHealthCheck>(DatabaseHealthCheck.Name, tags: ["db"]);
        services.TryAddSingleton(provider => provider.GetRequiredService<Databases>().Registry);
        services.TryAddSingleton(provider => PoolOf(provider, null));
        services.TryAddSingleton<IDbExecutor>(provider => PoolOf(provider, null));
        services.TryAddSingleton<DbDataSource>(provider => new AsyncDbDataSource(PoolOf(provider, null)));

        // Any key, since names are known only once the configuration is complete, and in any letter case.
        services.TryAddKeyedSingleton(KeyedService.AnyKey, PoolOf);
        services.TryAddKeyedSingleton<IDbExecutor>(KeyedService.AnyKey, PoolOf);

        // Other libraries have data sources too, and may ask whether there is one for a key of theirs.
        services.TryAddKeyedSingleton<DbDataSource>(KeyedService.AnyKey, (provider, key) =>
            provider.GetRequiredService<Databases>().Knows($"{key}") ? new AsyncDbDataSource(PoolOf(provider, key)) : null!);
        return services;
    }

    private static DbPool PoolOf(IServiceProvider provider, object? key) => provider.GetRequiredService<Databases>().Get(key?.ToString());
}
