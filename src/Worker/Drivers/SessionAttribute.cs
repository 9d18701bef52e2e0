using AsyncDb.Values;

namespace AsyncDb.Worker.Drivers;

/// <summary>An attribute of the session; read-only where <paramref name="Set"/> is null.</summary>
internal sealed record SessionAttribute(string Name, Func<object?> Get, Action<object?>? Set = null)
{
    public static SessionAttribute Flag(string name, Func<bool> get, Action<bool> set) => new(
        name,
        () => get(),
        value => set(ValueConverter.TryConvert<bool>(value, out var flag) ? flag : throw RequestException.Usage($"The attribute {name} takes true or false.")));
}
