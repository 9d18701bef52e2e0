using System.Globalization;
using AsyncDb.Sql;

namespace AsyncDb.Ado.Commands;

/// <summary>Finds the parameter for each placeholder on SQLite: the one that the driver would take, or else one that fits loosely.</summary>
internal sealed class SqliteParameters(SqlScript script, List<AsyncDbParameter> parameters)
{
    private Dictionary<string, AsyncDbParameter>? _byName;

    /// <exception cref="InvalidOperationException">There is none, or there are two.</exception>
    public AsyncDbParameter For(int slot)
    {
        var atPlace = slot < parameters.Count ? parameters[slot] : null;
        if (script.SlotNames?[slot] is { } name)
        {
            return Named(name, atPlace) ?? throw Missing($"'{name}'");
        }

        AsyncDbParameter? spelled = null;
        foreach (var spelling in script.NumberSpellings?.GetValueOrDefault(slot) ?? [])
        {
            // The worker gives ?1 and $1 the same argument.
            var found = Named(spelling, atPlace) ?? spelled;
            spelled = spelled is null || spelled == found ? found : throw new InvalidOperationException(
                $"The parameters '{spelled.ParameterName}' and '{found!.ParameterName}' have the same number. Give each its own, or use names.");
        }

        if (spelled is null && atPlace is not null && !int.TryParse(ParameterBinder.BareName(atPlace.ParameterName), out _))
        {
            return atPlace;
        }

        var number = (slot + 1).ToString(CultureInfo.InvariantCulture);
        return spelled ?? Named($"?{number}", atPlace) ?? atPlace ?? throw Missing(number);
    }

    private static InvalidOperationException Missing(string placeholder) => new($"The command has no parameter for the placeholder {placeholder}.");

    /// <summary>The one with that very name, or else with no prefix, or else with another.</summary>
    private AsyncDbParameter? Named(string placeholder, AsyncDbParameter? atPlace)
    {
        if (atPlace?.ParameterName == placeholder)
        {
            return atPlace;
        }

        if (_byName is null)
        {
            _byName = new(parameters.Count, StringComparer.Ordinal);
            parameters.ForEach(parameter => _byName.TryAdd(parameter.ParameterName, parameter));
        }

        if (_byName.TryGetValue(placeholder, out var found) || _byName.GetAlternateLookup<ReadOnlySpan<char>>().TryGetValue(placeholder.AsSpan(1), out found))
        {
            return found;
        }

        return "@:$?".Select(prefix => _byName.GetValueOrDefault(prefix + placeholder[1..])).FirstOrDefault(static other => other is not null);
    }
}
