using Microsoft.EntityFrameworkCore;

namespace AsyncDb.EntityFrameworkCore.Specification;

internal static class NestedCollections
{
    /// <summary>The JSON models have collections of collections, which no relational provider maps.</summary>
    public static void Ignore(ModelBuilder model)
    {
        var nested = model.Model.GetEntityTypes().SelectMany(entity => entity.ClrType.GetProperties()
            .Where(property => property.Name.EndsWith("CollectionCollection", StringComparison.Ordinal))
            .Select(property => (entity, property.Name)));
        foreach (var (entity, name) in nested.ToList())
        {
            entity.RemoveProperty(name);
            entity.AddIgnored(name);
        }
    }
}
