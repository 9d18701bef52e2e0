using System.Data.Common;
using System.Diagnostics.CodeAnalysis;
using System.Reflection;

namespace AsyncDb.Worker.Drivers.Provider;

/// <summary>Finds a provider's factory by the name of its type.</summary>
internal static class ProviderFactories
{
    private const string ErrorSaysSo = "If the type was trimmed away, the error says how to keep it.";

    [UnconditionalSuppressMessage("Trimming", "IL2075", Justification = ErrorSaysSo)]
    public static DbProviderFactory Find(string name)
    {
        var typeName = name.Split(',')[0];
        if (DbProviderFactories.TryGetFactory(typeName, out var registered))
        {
            return registered;
        }

        var type = Candidates(name).Select(Load).FirstOrDefault(found => found is not null) ?? throw RequestException.Usage(
            $"The worker cannot find the type '{name}'. The app must reference the provider's package; check the spelling, and add the assembly after a comma. " +
            $"A trimmed app calls DbProviderFactories.RegisterFactory(\"{typeName}\", factory) before WorkerHost.RunIfWorker().");
        const BindingFlags Shared = BindingFlags.Public | BindingFlags.Static;
        var instance = type.IsAssignableTo(typeof(DbProviderFactory))
            ? type.GetField("Instance", Shared)?.GetValue(null) ?? type.GetProperty("Instance", Shared)?.GetValue(null)
            : null;
        return instance as DbProviderFactory ?? throw RequestException.Usage($"The type {type} is not a DbProviderFactory with a public static Instance.");
    }

    // An assembly that is not named is looked for under each leading part of the namespace.
    private static IEnumerable<string> Candidates(string name)
    {
        yield return name;
        for (var dot = name.LastIndexOf('.'); dot > 0 && !name.Contains(','); dot = name.LastIndexOf('.', dot - 1))
        {
            yield return $"{name}, {name[..dot]}";
        }
    }

    [UnconditionalSuppressMessage("Trimming", "IL2057", Justification = ErrorSaysSo)]
    [UnconditionalSuppressMessage("Trimming", "IL2096", Justification = ErrorSaysSo)]
    private static Type? Load(string name)
    {
        try
        {
            return Type.GetType(name, throwOnError: false, ignoreCase: true);
        }
        catch (Exception error) when (error is IOException or BadImageFormatException or TypeLoadException or ArgumentException)
        {
            throw RequestException.Usage($"The worker cannot load the type '{name}'. {error.Message}");
        }
    }
}
