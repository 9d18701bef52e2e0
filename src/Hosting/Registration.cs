using Microsoft.Extensions.Configuration;

namespace AsyncDb.Hosting;

/// <summary>One call of <c>AddAsyncDb</c>.</summary>
internal sealed record Registration(IConfiguration Configuration, Action<DatabaseSettings>? Configure);
